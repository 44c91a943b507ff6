/*
 * Live views as foreign tables: what fdw_plan.c decides and fdw_scan.c carries out.
 */
#ifndef INCGRAPH_FDW_H
#define INCGRAPH_FDW_H

#include "foreign/fdwapi.h"

typedef enum ScanMethod
{
	SCAN_ALL,
	SCAN_KEY,  /* the plan's one expression is a key */
	SCAN_KEYS, /* or an array of keys */
	SCAN_ASCENDING,
	SCAN_DESCENDING,
} ScanMethod;

/* The integers in a plan's fdw_private. */
typedef enum PlanItem
{
	PLAN_METHOD,
	PLAN_ORDER_COLUMN,
	PLAN_COLUMNS, /* a bit for each one that is needed */
} PlanItem;

extern void fdw_add_scan_routines(FdwRoutine *routine);

#endif
