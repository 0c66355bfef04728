"""What an instrument may offer beyond the loop. A study asks for one of these, and never for a product.

To offer one, define its methods: there is nothing to subclass or register.
"""
