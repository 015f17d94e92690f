"""Networks in any form become labelled pairs."""
