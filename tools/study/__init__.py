"""For a blinded study: allocating patients, and the scripts of sham therapy."""
