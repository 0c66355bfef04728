"""The studies that only a cash CDO or a CLO has: cash flows, and risk, hedges and allocation at a horizon."""
