"""For studies: tables of patients and scores, allocation, and the scripts of sham therapy."""
