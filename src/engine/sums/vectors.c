/*
 * The dense kernels of a sum's shortcuts. Each is written once and compiled for the vector
 * extensions that suit it and for any processor, and the choice is made at run time.
 */
#include "engine/sums/cpu.h"
#include "engine/sums/shortcuts.h"

/* Added to every cell, so that far members' cells never become denormal, which is slow. */
#define LEAST_CELL 1e-20F

SUM_KERNEL void
add_scaled(float *restrict to, const float *restrict row, float factor, uint32_t count)
{
#pragma omp simd
	for (uint32_t i = 0; i < count; i++)
		to[i] += factor * row[i];
}

typedef float Half __attribute__((vector_size(LANES / 2 * sizeof(float)), aligned(4), may_alias));
typedef int32_t HalfBits __attribute__((vector_size(LANES / 2 * sizeof(float))));

/* Two vectors of 256 bits are two independent chains of additions, and fit either extension. */
SUM_KERNEL float
sweep(Workshop *shop)
{
	const uint32_t *starts = shop->local.starts.items;
	const uint16_t *ends = shop->local.ends.items;
	const float *worths = shop->worths.items;
	const float *gains = shop->gains.items;
	uint32_t members = shop->local.members;
	Half *lanes = (Half *) shop->lanes.items;
	HalfBits greatest = {0}; /* sizes compare as integers do, and a NaN comes out on top */

	for (size_t member = 0; member < members; member++)
	{
		Half low = LEAST_CELL - lanes[2 * member];
		Half high = LEAST_CELL - lanes[2 * member + 1];

		for (uint32_t i = starts[member], end = starts[member + 1]; i < end; i++)
		{
			low += worths[i] * lanes[2 * (size_t) ends[i]];
			high += worths[i] * lanes[2 * (size_t) ends[i] + 1];
		}
		low *= gains[member];
		high *= gains[member];
		lanes[2 * member] += low;
		lanes[2 * member + 1] += high;

		HalfBits size = (HalfBits) low & INT32_MAX;

		greatest ^= (greatest ^ size) & (size > greatest);
		size = (HalfBits) high & INT32_MAX;
		greatest ^= (greatest ^ size) & (size > greatest);
	}

	int top = 0;

	for (int lane = 1; lane < LANES / 2; lane++)
		if (greatest[lane] > greatest[top])
			top = lane;
	return ((Half) greatest)[top];
}

static TARGET_AVX512 void
add_scaled_avx512(float *to, const float *row, float factor, uint32_t count)
{
	add_scaled(to, row, factor, count);
}

static TARGET_AVX2 void
add_scaled_avx2(float *to, const float *row, float factor, uint32_t count)
{
	add_scaled(to, row, factor, count);
}

void
vectors_add_scaled(float *to, const float *row, float factor, uint32_t count)
{
	if (cpu_has_avx512())
		add_scaled_avx512(to, row, factor, count);
	else if (cpu_has_avx2())
		add_scaled_avx2(to, row, factor, count);
	else
		add_scaled(to, row, factor, count);
}

static TARGET_AVX2 float
sweep_avx2(Workshop *shop)
{
	return sweep(shop);
}

float
vectors_sweep(Workshop *shop)
{
	return cpu_has_avx2() ? sweep_avx2(shop) : sweep(shop);
}
