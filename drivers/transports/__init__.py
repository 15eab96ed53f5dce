"""Ways of moving bytes. They know no packet layout."""
