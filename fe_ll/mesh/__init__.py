"""Any mesh file to clean simplices with regions and periodic pairs."""
