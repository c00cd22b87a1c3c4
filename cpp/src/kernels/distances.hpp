// How far apart a factor's points are: along each column or together, on a line, a circle or the
// globe.
#pragma once

#include "kernels/correlation_function.hpp"

namespace krongp {

// Across a circle of circumference `period`. It is zero where `gap` is whole periods, to rounding.
double chord(double gap, double period);

// Through the globe, in kilometres, between two pairs of longitude and latitude in degrees; and
// half of its square's derivative in one coordinate of the first.
double globe_chord(const double* a, const double* b);
double globe_slope(const double* a, const double* b, Index column);

// The families that a kernel combines, from left to right.
std::vector<const Kernel*> families_of(const Kernel& kernel);

// The kernel from whose distances those of all its families follow. It has no period.
Kernel common_geometry(const Kernel& kernel);

// The distances of the factor's points under one family's geometry. Refuses points that have none.
std::vector<Distance> measure_distances(const Factor& factor, const Kernel& family);

// Refuses rows of longitude and latitude whose second number is none.
void check_latitudes(const double* points, Index count, const std::string& what);

// Refuses two levels that are one place to the factor's kernel, though their numbers differ.
void refuse_coincident_levels(const Factor& factor);

}  // namespace krongp
