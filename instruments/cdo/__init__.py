"""The cash CDO of Lamb, Peretyatkin and Perraudin, "Hedging and Asset Allocation for Structured Products" (2005)."""

from instruments.cdo.product import Cdo

KINDS = {"cdo": Cdo}
