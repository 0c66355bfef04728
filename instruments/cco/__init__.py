"""The collateralized commodity obligation of Borovkova et al., and what it shares with other commodity notes."""

from instruments.cco.note import Cco

INSTRUMENT = Cco
