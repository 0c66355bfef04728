"""The collateralised debt-commodity obligation of Chang, Wang and Shyu. With no commodities it is a synthetic CDO."""

from instruments.cdco.index.note import IndexTranches
from instruments.cdco.note import Cdco as Cdco

KINDS = {"cdco": IndexTranches}  # under the paper's conventions its `variant` is `Cdco`
