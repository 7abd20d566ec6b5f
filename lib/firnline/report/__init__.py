"""What the notebooks show and say, and the HTML pages made of it."""
