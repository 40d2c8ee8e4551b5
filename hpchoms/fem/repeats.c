/* The kernels of repeats.py. */
#include "mesh/simplex.h"

/* The period of the longest start of the list that repeats, by Knuth, Morris and Pratt; 1 if that is not half of it. */
KERNEL i64 period(i64 count, const i32 phases[count], const double volumes[count], i32 borders[count]) {
    i64 longest = 0, found = 1;
    if (count) borders[0] = 0;
    for (i64 n = 1, k = 0; n < count; n++) {
        int same;
        while (!(same = phases[n] == phases[k] && fabs(volumes[n] - volumes[k]) <= 1e-8 * volumes[k]) && k) k = borders[k - 1];
        borders[n] = k += same;
        if (k > longest) longest = k, found = n + 1 - k;
    }
    return 2 * (longest + found) >= count ? found : 1;
}

/* Numbers a run's nodes as they first appear: `order` lists them, and `place`, otherwise -1, has the numbers. */
INLINE i64 number_nodes(i64 count, const i32 *corners, i32 *place, i32 *order) {
    i64 size = 0;
    for (i64 k = 0; k < count; k++)
        if (place[corners[k]] < 0) order[size] = corners[k], place[corners[k]] = size++;
    return size;
}

/* For each run of elements: its volume, its number of nodes, and a digest of its connectivity and of the volumes'
   shares, in single precision so that round-off makes no difference. */
KERNEL void digest_runs(i64 runs, const i64 bounds[runs + 1], i64 width, const i32 elements[static bounds[runs] * width],
                        const double volumes[static bounds[runs]], i32 *place, i32 *order, double totals[runs], i64 sizes[runs],
                        i64 digests[runs]) {
    for (i64 r = 0; r < runs; r++) {
        const i64 first = bounds[r], last = bounds[r + 1], size = number_nodes((last - first) * width, elements + first * width, place, order);
        double total = 0;
        for (i64 n = first; n < last; n++) total += volumes[n];
        uint64_t digest = last - first;
        for (i64 n = first; n < last; n++) {
            const union { float value; uint32_t bits; } share = {volumes[n] / total};
            uint64_t corners = 0;
            for (i64 k = 0; k < width; k++) corners = corners << 16 | place[elements[n * width + k]];
            digest = mixed(mixed(digest, corners), share.bits);
        }
        for (i64 n = 0; n < size; n++) place[order[n]] = -1;
        totals[r] = total, sizes[r] = size, digests[r] = digest;
    }
}

/* Lists the nodes of each group's runs side by side. A group whose `patterns` entry is not -1 writes its connectivity
   there too, in elements from the start of `corners`. */
KERNEL void list_copies(i64 groups, i64 lanes, const i64 runs[groups * lanes], const i64 patterns[groups], const i64 *bounds,
                        i64 width, const i32 *elements, i32 *place, i32 *order, i32 *nodes, uint16_t *corners) {
    for (i64 g = 0, size = 0; g < groups; g++, nodes += size * lanes)
        for (i64 j = 0; j < lanes; j++) {
            const i64 r = runs[g * lanes + j], count = (bounds[r + 1] - bounds[r]) * width;
            const i32 *own = elements + bounds[r] * width;
            size = number_nodes(count, own, place, order);
            for (i64 k = 0; k < count && j == 0 && patterns[g] >= 0; k++) corners[patterns[g] * width + k] = place[own[k]];
            for (i64 n = 0; n < size; n++) nodes[n * lanes + j] = order[n], place[order[n]] = -1;
        }
}
