"""The studies that only index tranches have: sensitivities, a historical VaR and hedges."""
