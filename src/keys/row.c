/*
 * Standbys read this form from WAL, so a change to it needs a new WAL_FORMAT in capture/wal.c.
 *
 * A byte of flags, then the keys that are there, the weights that need spelling out, and the id if
 * there is one. Numbers take seven bits a byte, so the usual change takes about a dozen bytes.
 */
#include "postgres.h"

#include <float.h>

#include "utils/datum.h"

#include "keys/row.h"

#define FLAG_DELETE 0x01
#define FLAG_HAS_KEY(i) (0x02 << (i))
#define WEIGHT_SHIFT(i) (3 + 2 * (i))
#define FLAG_HAS_ID 0x80
#define MAX_NUMBER_BYTES 10

typedef enum WeightForm
{
	WEIGHT_NONE,
	WEIGHT_ONE,
	WEIGHT_FLOAT,
	WEIGHT_DOUBLE,
} WeightForm;

size_t
change_size(const KeyType *key, const GraphRow *row)
{
	size_t size =
		1 + 2 * (MAX_NUMBER_BYTES + sizeof(double)) + (row->id.is_set ? MAX_NUMBER_BYTES : 0);

	for (int i = 0; i < 2 && !key->by_value; i++)
		size += row->has_key[i] ? key_size(key, row->keys[i]) : 0;
	return size;
}

static char *
put_number(char *bytes, uint64 number)
{
	for (; number >= 0x80; number >>= 7)
		*bytes++ = (char) (number | 0x80);
	*bytes++ = (char) number;
	return bytes;
}

static const char *
get_number(const char *bytes, uint64 *number)
{
	*number = 0;
	for (int shift = 0;; shift += 7)
	{
		uint8 byte = (uint8) *bytes++;

		*number |= (uint64) (byte & 0x7f) << shift;
		if (byte < 0x80)
			return bytes;
	}
}

/* The sign goes to the lowest bit, which keeps small negative numbers short. */
static inline uint64
fold_sign(uint64 number)
{
	return (number << 1) ^ (0 - (number >> 63));
}

static inline uint64
unfold_sign(uint64 number)
{
	return (number >> 1) ^ (0 - (number & 1));
}

static inline char *
put_bytes(char *bytes, const void *source, size_t size)
{
	memcpy(bytes, source, size);
	return bytes + size;
}

static inline const char *
get_bytes(const char *bytes, void *target, size_t size)
{
	memcpy(target, bytes, size);
	return bytes + size;
}

static char *
put_key(char *bytes, const KeyType *key, Datum value)
{
	if (key->by_value)
		return put_number(bytes, fold_sign(value));

	size_t size = key_size(key, value);

	return put_bytes(put_number(bytes, size), DatumGetPointer(value), size);
}

static const char *
get_key(const char *bytes, const KeyType *key, Datum *value)
{
	uint64 number;

	bytes = get_number(bytes, &number);
	if (key->by_value)
	{
		*value = unfold_sign(number);
		return bytes;
	}
	*value = PointerGetDatum(palloc(number));
	return get_bytes(bytes, DatumGetPointer(*value), number);
}

static WeightForm
weight_form(double weight)
{
	if (weight < 0)
		return WEIGHT_NONE;
	if (weight == 1)
		return WEIGHT_ONE;
	return weight <= FLT_MAX && (double) (float) weight == weight ? WEIGHT_FLOAT : WEIGHT_DOUBLE;
}

char *
change_encode(char *bytes, const KeyType *key, const GraphRow *row, int sign)
{
	char *start = bytes++;
	int flags = sign < 0 ? FLAG_DELETE : 0;

	for (int i = 0; i < 2; i++)
	{
		WeightForm form = weight_form(row->weights[i]);

		flags |= (row->has_key[i] ? FLAG_HAS_KEY(i) : 0) | (int) form << WEIGHT_SHIFT(i);
		if (row->has_key[i])
			bytes = put_key(bytes, key, row->keys[i]);
		if (form == WEIGHT_FLOAT)
			bytes = put_bytes(bytes, &(float){(float) row->weights[i]}, sizeof(float));
		else if (form == WEIGHT_DOUBLE)
			bytes = put_bytes(bytes, &row->weights[i], sizeof(double));
	}
	if (row->id.is_set)
	{
		flags |= FLAG_HAS_ID;
		bytes = put_number(bytes, fold_sign((uint64) row->id.value));
	}
	*start = (char) flags;
	return bytes;
}

const char *
change_decode(const char *bytes, const KeyType *key, GraphRow *row, int *sign)
{
	int flags = (uint8) *bytes++;

	*sign = flags & FLAG_DELETE ? -1 : 1;
	for (int i = 0; i < 2; i++)
	{
		WeightForm form = (flags >> WEIGHT_SHIFT(i)) & 3;
		float narrow;

		row->keys[i] = (Datum) 0;
		row->has_key[i] = (flags & FLAG_HAS_KEY(i)) != 0;
		if (row->has_key[i])
			bytes = get_key(bytes, key, &row->keys[i]);
		row->weights[i] = form == WEIGHT_ONE ? 1 : NO_EDGE;
		if (form == WEIGHT_FLOAT)
		{
			bytes = get_bytes(bytes, &narrow, sizeof narrow);
			row->weights[i] = narrow;
		}
		else if (form == WEIGHT_DOUBLE)
			bytes = get_bytes(bytes, &row->weights[i], sizeof(double));
	}
	row->id = NO_EDGE_ID;
	if (flags & FLAG_HAS_ID)
	{
		uint64 number;

		bytes = get_number(bytes, &number);
		row->id = (EdgeId){(int64) unfold_sign(number), true};
	}
	return bytes;
}

void
row_free_keys(const KeyType *key, const GraphRow *row)
{
	for (int i = 0; i < 2 && !key->by_value; i++)
		if (row->has_key[i])
			pfree(DatumGetPointer(row->keys[i]));
}

bool
rows_identical(const KeyType *key, const GraphRow *a, const GraphRow *b)
{
	for (int i = 0; i < 2; i++)
		if (a->has_key[i] != b->has_key[i] || a->weights[i] != b->weights[i] ||
			(a->has_key[i] && !datumIsEqual(a->keys[i], b->keys[i], key->by_value, key->length)))
			return false;
	return a->suspect == b->suspect && edge_ids_equal(a->id, b->id);
}
