"""The cash CDO of Lamb, Peretyatkin and Perraudin, "Hedging and Asset Allocation for Structured Products" (2005)."""

from instruments.cdo.structure import Cdo

INSTRUMENT = Cdo
