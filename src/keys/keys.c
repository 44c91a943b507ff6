#include "postgres.h"

#include "catalog/pg_type.h"
#include "utils/array.h"
#include "utils/datum.h"
#include "utils/lsyscache.h"

#include "keys/keys.h"
#include "support/compat.h"

bool
type_is_integer(Oid type)
{
	return type == INT8OID || type == INT4OID || type == INT2OID;
}

bool
key_type_init(KeyType *key, Oid type, Oid collation)
{
	TypeCacheEntry *operations = lookup_type_cache(
		type, TYPECACHE_EQ_OPR | TYPECACHE_EQ_OPR_FINFO | TYPECACHE_HASH_PROC_FINFO |
				  TYPECACHE_CMP_PROC_FINFO | TYPECACHE_BTREE_OPFAMILY);

	*key = (KeyType){.type = type,
					 .collation = collation,
					 .length = operations->typlen,
					 .by_value = operations->typbyval,
					 .integer = type_is_integer(type),
					 .operations = operations};
	return operations->typtype != TYPTYPE_PSEUDO && OidIsValid(operations->eq_opr_finfo.fn_oid) &&
		   OidIsValid(operations->hash_proc_finfo.fn_oid) &&
		   OidIsValid(operations->cmp_proc_finfo.fn_oid);
}

static Datum
widen(Datum value, Oid type)
{
	return Int64GetDatum(type == INT2OID   ? DatumGetInt16(value)
						 : type == INT4OID ? DatumGetInt32(value)
										   : DatumGetInt64(value));
}

Datum
key_normalize(const KeyType *key, Datum value)
{
	if (key->integer)
		return widen(value, key->type);
	return key->length == -1 ? PointerGetDatum(PG_DETOAST_DATUM_PACKED(value)) : value;
}

size_t
key_size(const KeyType *key, Datum value)
{
	return datumGetSize(value, false, key->length);
}

static Datum
value_from_text(Oid type, const char *text)
{
	Oid function;
	Oid parameter;

	getTypeInputInfo(type, &function, &parameter);
	return OidInputFunctionCall(function, unconstify(char *, text), parameter, -1);
}

static char *
value_to_text(Oid type, Datum value)
{
	Oid function;
	bool is_varlena;

	getTypeOutputInfo(type, &function, &is_varlena);
	return OidOutputFunctionCall(function, value);
}

Datum
key_from_text(const KeyType *key, const char *text)
{
	return key_normalize(key, value_from_text(key->type, text));
}

char *
key_to_text(const KeyType *key, Datum value)
{
	return value_to_text(key->type, value);
}

Datum
key_from_value(const KeyType *key, Datum value, Oid type)
{
	if (key->integer && type_is_integer(type))
		return widen(value, type);
	if (type == key->type)
		return key_normalize(key, value);
	return key_from_text(key, value_to_text(type, value));
}

Datum
key_to_value(const KeyType *key, Datum value, Oid type)
{
	if (type == key->type || (key->integer && type == INT8OID))
		return value;
	return value_from_text(type, key_to_text(key, value));
}

KeyList
keys_of_array(const KeyType *key, Datum array)
{
	ArrayType *whole = DatumGetArrayTypeP(array);
	ArrayIterator elements = array_create_iterator(whole, 0, NULL);
	KeyList list = {palloc(ArrayGetNItems(ARR_NDIM(whole), ARR_DIMS(whole)) * sizeof(Datum))};
	Oid type = getBaseType(ARR_ELEMTYPE(whole));
	Datum value;
	bool is_null;

	while (array_iterate(elements, &value, &is_null))
		if (!is_null)
			list.keys[list.count++] = key->integer ? widen(value, type) : value;
	return list;
}

int
key_compare(const KeyType *key, Datum a, Datum b)
{
	if (key->integer)
		return (DatumGetInt64(a) > DatumGetInt64(b)) - (DatumGetInt64(a) < DatumGetInt64(b));
	return DatumGetInt32(FunctionCall2Coll(&key->operations->cmp_proc_finfo, key->collation, a, b));
}
