"""What is this input? Judgements on its first rows, which open no file."""
