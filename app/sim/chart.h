/* Curves as SVG: panels side by side, with one legend. Names must need no escaping. */
#pragma once

#include <stdio.h>

#define PANELS_MAX 4

/* Consecutive points with one `series` make a curve. */
struct point {
    char series[64], x_label[24];
    double x; /* above 0, as the axis is logarithmic */
    double y[PANELS_MAX];
};

struct chart {
    const char *x_title, *titles[PANELS_MAX];
    size_t panel_count, point_count;
    const struct point *points;
};

void chart_draw(const struct chart *chart, FILE *out);
