"""Delay functions, which give a link's time at a flow."""
