"""Results as pictures, pages and map layers."""
