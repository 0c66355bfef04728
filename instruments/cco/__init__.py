"""Notes on commodity prices: the collateralized commodity obligation of Borovkova et al., and a basket note."""

from instruments.cco.basket_note import BasketNote
from instruments.cco.note import Cco

KINDS = {"cco": Cco, "commodity-note": BasketNote}
