"""Rows of Markdown tables of VT ratios, each with its 90% interval."""


def mean_cell(ratio):
    return f"{ratio.mean:.3f} ({ratio.mean_low:.3f}-{ratio.mean_high:.3f})"


def print_row(name, cells):
    print(f"| {name} |", *(f"{cell} |" for cell in cells), flush=True)


def print_means(name, ratios):
    """Print one row, with each ratio's mean over the grid."""
    print_row(name, map(mean_cell, ratios))


def print_points(grid, ratios):
    """Print a row for each m1 and m1/m2 of the grid, with a column for each ratio."""
    for row, point in enumerate(grid):
        cells = (f"{each.ratio[row]:.2f} ({each.low[row]:.2f}-{each.high[row]:.2f})" for each in ratios)
        print_row("{:g}, {:g}".format(*point), cells)
