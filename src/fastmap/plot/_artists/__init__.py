"""Parts of a picture that arrange themselves each time that it is drawn.

Only then are the size of the figure and the limits of its axes known. These modules import
Matplotlib, so they are themselves imported only inside the functions that draw.
"""
