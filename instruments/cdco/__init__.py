"""The collateralised debt-commodity obligation of Chang, Wang and Shyu. With no commodities it is a synthetic CDO."""

from instruments.cdco.note import Cdco

KINDS = {"cdco": Cdco}
