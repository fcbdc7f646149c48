"""Whether a solve has ended. These checks read a point, its multipliers and the data, and not how they were found."""
