"""One run of the loop: what is asked for, arming, opening its parts, and running."""
