#include "app/sim/chart.h"

#include "cache/base/text.h"

#include <math.h>

#define PANEL_WIDTH 330
#define PLOT_LEFT 64
#define PLOT_WIDTH 246
#define PLOT_TOP 32
#define PLOT_HEIGHT 230
#define LEGEND_WIDTH 240
#define LEGEND_ROW 19
#define X_LABEL_GAP 36

/* Okabe and Ito's, which colour-blind eyes can tell apart. Later curves reuse them, dashed. */
static const char *const colours[] = {"#000000", "#e69f00", "#56b4e9", "#009e73",
                                      "#0072b2", "#d55e00", "#cc79a7", "#999999"};

struct axes {
    double left, least_x, most_x, y_step;
    int y_ticks;
};

/* The least of 1, 2 or 5 times a power of ten that covers it in six steps. */
static double tick_step(double largest) {
    double power = pow(10, floor(log10(largest / 6)));
    for (const int *factor = (const int[]){1, 2, 5, 0}; *factor != 0; factor++)
        if (power * *factor * 6 >= largest)
            return power * *factor;
    return power * 10;
}

static struct axes axes_for(const struct chart *chart, size_t panel) {
    struct axes axes = {.left = (double)panel * PANEL_WIDTH + PLOT_LEFT, .least_x = INFINITY};
    double most_y = 0;
    for (const struct point *point = chart->points; point < chart->points + chart->point_count;
         point++) {
        axes.least_x = fmin(axes.least_x, point->x);
        axes.most_x = fmax(axes.most_x, point->x);
        most_y = fmax(most_y, point->y[panel]);
    }
    axes.y_step = tick_step(most_y > 0 ? most_y : 1);
    axes.y_ticks = (int)fmax(ceil(most_y / axes.y_step), 1);
    return axes;
}

static double x_at(const struct axes *axes, double x) {
    double range = log(axes->most_x / axes->least_x);
    return axes->left + PLOT_WIDTH * (range > 0 ? log(x / axes->least_x) / range : 0.5);
}

static double y_at(const struct axes *axes, double y) {
    return PLOT_TOP + PLOT_HEIGHT * (1 - y / (axes->y_step * axes->y_ticks));
}

static size_t curve_length(const struct chart *chart, size_t first) {
    size_t end = first + 1;
    while (end < chart->point_count &&
           strcmp(chart->points[end].series, chart->points[first].series) == 0)
        end++;
    return end - first;
}

static void draw_axes(const struct chart *chart, size_t panel, const struct axes *axes, FILE *out) {
    fprintf(out, "<text x=\"%.0f\" y=\"20\" font-weight=\"bold\">%s</text>\n", axes->left,
            chart->titles[panel]);
    for (int tick = 0; tick <= axes->y_ticks; tick++) {
        double y = y_at(axes, tick * axes->y_step);
        fprintf(out,
                "<path d=\"M%.0f %.0fh%d\" stroke=\"#ddd\"/>"
                "<text x=\"%.0f\" y=\"%.0f\" text-anchor=\"end\">%g</text>\n",
                axes->left, y, PLOT_WIDTH, axes->left - 8, y + 4, tick * axes->y_step);
    }
    double labelled = -INFINITY;
    for (size_t i = 0; i < curve_length(chart, 0); i++) {
        double x = x_at(axes, chart->points[i].x);
        if (x - labelled < X_LABEL_GAP)
            continue;
        fprintf(out, "<text x=\"%.0f\" y=\"%d\" text-anchor=\"middle\">%s</text>\n", x,
                PLOT_TOP + PLOT_HEIGHT + 17, chart->points[i].x_label);
        labelled = x;
    }
    fprintf(out, "<text x=\"%.0f\" y=\"%d\" text-anchor=\"middle\">%s</text>\n",
            axes->left + PLOT_WIDTH / 2.0, PLOT_TOP + PLOT_HEIGHT + 36, chart->x_title);
}

static void open_path(size_t curve, FILE *out) {
    size_t round = curve / COUNT_OF(colours);
    fprintf(
        out,
        "<path fill=\"none\" stroke=\"%s\" stroke-width=\"1.8\" stroke-dasharray=\"%zu %d\" d=\"",
        colours[curve % COUNT_OF(colours)], 8 / (round % 3 + 1), round > 0 ? 3 : 0);
}

static void draw_curves(const struct chart *chart, size_t panel, const struct axes *axes,
                        FILE *out) {
    for (size_t first = 0, curve = 0; first < chart->point_count;
         first += curve_length(chart, first), curve++) {
        const struct point *start = chart->points + first,
                           *end = start + curve_length(chart, first);
        open_path(curve, out);
        for (const struct point *point = start; point < end; point++)
            fprintf(out, "%c%.1f %.1f", point == start ? 'M' : 'L', x_at(axes, point->x),
                    y_at(axes, point->y[panel]));
        fputs("\"/>", out);
        for (const struct point *point = start; point < end; point++)
            fprintf(out, "<circle cx=\"%.1f\" cy=\"%.1f\" r=\"2.4\" fill=\"%s\"/>",
                    x_at(axes, point->x), y_at(axes, point->y[panel]),
                    colours[curve % COUNT_OF(colours)]);
        fputc('\n', out);
    }
}

static void draw_legend(const struct chart *chart, FILE *out) {
    size_t left = chart->panel_count * PANEL_WIDTH + 6;
    for (size_t first = 0, curve = 0; first < chart->point_count;
         first += curve_length(chart, first), curve++) {
        size_t y = PLOT_TOP + curve * LEGEND_ROW;
        open_path(curve, out);
        fprintf(out, "M%zu %zuh22\"/><text x=\"%zu\" y=\"%zu\">%s</text>\n", left, y, left + 28,
                y + 4, chart->points[first].series);
    }
}

void chart_draw(const struct chart *chart, FILE *out) {
    size_t curves = chart->point_count / curve_length(chart, 0);
    fprintf(out,
            "<svg xmlns=\"http://www.w3.org/2000/svg\" width=\"%zu\" height=\"%zu\" "
            "font-family=\"sans-serif\" font-size=\"12\">\n"
            "<rect width=\"100%%\" height=\"100%%\" fill=\"white\"/>\n",
            chart->panel_count * PANEL_WIDTH + LEGEND_WIDTH,
            PLOT_TOP + max_of(PLOT_HEIGHT + 46, curves * LEGEND_ROW));
    for (size_t panel = 0; panel < chart->panel_count; panel++) {
        struct axes axes = axes_for(chart, panel);
        draw_axes(chart, panel, &axes, out);
        draw_curves(chart, panel, &axes, out);
    }
    draw_legend(chart, out);
    fputs("</svg>\n", out);
}
