/*
 * The extension's functions whose presence in an object makes it ours. Each definition is held in
 * the object that it describes, as a call of one of these, so the server takes care of renames,
 * dependencies, dumps and upgrades.
 */
#ifndef INCGRAPH_MARKERS_H
#define INCGRAPH_MARKERS_H

#include "nodes/primnodes.h"

typedef enum Marker
{
	MARKER_GRAPH,        /* in the FROM list of a graph */
	MARKER_BARE_GRAPH,   /* the same with `directed` alone */
	MARKER_VIEW,         /* in a CHECK constraint of a view */
	MARKER_PROGRAM_VIEW, /* the same, for a user's vertex program */
	MARKER_WATCH,        /* in a CHECK constraint of a view */
	MARKER_CAPTURE,      /* the row trigger on an edge table */
	MARKER_TRUNCATE,     /* the TRUNCATE trigger on an edge table and each partition */
	MARKER_GUARD,        /* the trigger on a stored view */
	MARKER_COUNT,
} Marker;

#define MOST_MARKER_ARGUMENTS 3

/* InvalidOid while the extension is not installed, or not updated to a version that has it. */
extern Oid marker_function(Marker marker);

/*
 * If the node calls the marker with constants alone, stores them and returns true. An argument that
 * is left to its default is stored as NULL.
 */
extern bool marker_arguments(Node *node, Marker marker, Const **arguments);

/* The oids of the rows of `catalog` that depend on an object. */
extern List *dependent_objects(Oid catalog, Oid object_catalog, Oid object);

/* The oids of the rows of `object_catalog` on which a row of `catalog` depends. */
extern List *referenced_objects(Oid object_catalog, Oid catalog, Oid row);

/* Reads the oid at an offset in the struct of a catalog's row; InvalidOid if the row is gone. */
extern Oid catalog_oid_field(Oid catalog, Oid row, size_t offset);

#endif
