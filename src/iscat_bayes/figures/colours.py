"""Okabe and Ito's colours, which stay apart in every common form of colour blindness."""

BLUE, SKY, GREEN, YELLOW = "#0072B2", "#56B4E9", "#009E73", "#F0E442"
ORANGE, RED, PURPLE, GREY = "#E69F00", "#D55E00", "#CC79A7", "0.45"
MASKED = GREEN  # pixels without a value
