"""The constant proportion debt obligation of Jobst et al., "CPDOs Laid Bare" (DBRS, 2007), Appendix 2."""

from instruments.cpdo.note import Cpdo

KINDS = {"cpdo": Cpdo}
