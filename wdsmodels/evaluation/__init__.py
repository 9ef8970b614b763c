"""How good is a layout, by every criterion?"""
