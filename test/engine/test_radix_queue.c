#include <math.h>

#include "engine/paths/radix_queue.h"
#include "harness/harness.h"

#define OFFERS 20000
#define LANES 3

static double
random_step(Random *random, int spread)
{
	switch (spread)
	{
		case 0:
			return random_below(random, 3);
		case 1:
			return random_real(random) * 100;
		case 2:
			return pow(10, random_real(random) * 600 - 300);
		default:
			return random_chance(random, 0.001) ? INFINITY : 1e-13 * random_below(random, 100);
	}
}

/* Every offer comes out once, and none before a lesser one that was there. */
static void
test_search(int spread, double start)
{
	static double waiting[OFFERS];
	static bool taken[OFFERS];
	TestHost host;
	Random random = random_create(spread);
	RadixQueue queue = {0};
	uint32_t pushed = 0;
	uint32_t done = 0;

	test_host_init(&host, 1);

	Memory *memory = memory_create(&host.host);

	radix_reserve(&queue, memory, LANES);
	memset(taken, 0, sizeof taken);
	while (done < OFFERS)
	{
		size_t wanted = 1 + random_below(&random, 100);
		double greatest = -INFINITY;

		for (int i = 0; i < 150 && pushed < OFFERS; i++, pushed++)
		{
			waiting[pushed] = start + random_step(&random, spread);
			radix_push(&queue, queue.lanes[pushed % LANES], (Offer){waiting[pushed], pushed, 7});
		}
		radix_take(&queue, wanted);
		EXPECT(queue.taken.count > 0);
		start = INFINITY;
		for (size_t i = 0; i < queue.taken.count; i++, done++)
		{
			Offer offer = queue.taken.items[i];

			EXPECT(!taken[offer.vertex] && offer.value == waiting[offer.vertex] && offer.via == 7);
			taken[offer.vertex] = true;
			start = fmin(start, offer.value);
			greatest = fmax(greatest, offer.value);
		}
		EXPECT(queue.taken.count <= 2 * wanted || start == greatest);
		EXPECT(radix_count(&queue) == pushed - done);
		for (uint32_t i = 0; i < pushed; i++)
			EXPECT(taken[i] || waiting[i] >= greatest);
	}
	radix_take(&queue, 1);
	EXPECT(queue.taken.count == 0);
	radix_reset(&queue);
	memory_destroy(memory);
	test_host_finish(&host);
}

int
main(void)
{
	for (int spread = 0; spread < 4; spread++)
	{
		test_search(spread, 0);
		test_search(spread, -300);
	}
	return 0;
}
