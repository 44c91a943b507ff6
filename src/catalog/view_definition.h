/*
 * What the catalogs say about a view. A view is a foreign table of our server, or a table with our
 * guard trigger, that has the constraint
 *
 *     CHECK (incgraph.view_definition(graph, algorithm, options))
 *
 * and one CHECK (incgraph.watch_definition(...)) for each watch. Users can copy or forge these, so
 * rights and column types are checked whenever a definition is used.
 */
#ifndef INCGRAPH_VIEW_DEFINITION_H
#define INCGRAPH_VIEW_DEFINITION_H

#include "access/tupdesc.h"

#include "catalog/graph_definition.h"
#include "catalog/options.h"

typedef struct WatchDeclaration
{
	char *constraint;
	char *channel;
	Jsonb *vertices; /* NULL for all */
	bool with_rows;
} WatchDeclaration;

/* A view as it is written, before anything in it is interpreted. */
typedef struct ViewDeclaration
{
	Oid view;
	Oid owner;
	Oid graph;
	bool stored;
	char *constraint;
	uint64 table_stamp; /* changes whenever someone other than the worker may have written stored
						   rows */
	char *algorithm_name;
	Oid program; /* the function, if the algorithm is a user's */
	Jsonb *options;
	List *watches;
	List *kept_settings;   /* of a stored view, as texts */
	TransactionId own_xid; /* set if the reading transaction wrote the constraint */
} ViewDeclaration;

typedef struct ViewDefinition
{
	ViewDeclaration declared;
	KeyType key;
	const Algorithm *algorithm;
	ParsedOptions options;
	uint64 fingerprint; /* of what decides the rows, so not of the strategy */
	uint64 serial;      /* differs each time that this process reads a definition anew */
	List *composites;   /* the graph's */
} ViewDefinition;

/* False if the relation is no view. It raises no error, locks nothing and runs no user's code. */
extern bool view_declaration_read(Oid view, ViewDeclaration *declaration);
extern ViewDeclaration view_declaration_get(Oid view);

/* Raises an error unless it is a sound view whose owner has the right to it. */
extern const ViewDefinition *view_definition_get(Oid view);

/*
 * Its algorithm alone: the one that it names, and the variant of that which its options select. The
 * rest of the definition need not be sound.
 */
extern const Algorithm *view_named_algorithm(const ViewDeclaration *declared);
extern const Algorithm *view_algorithm(const ViewDeclaration *declared);

/* On a standby: whether the view's rows follow from its table's, which only the primary writes. */
extern bool view_is_primary_only(const ViewDefinition *view);

/* Raises an error if such a view cannot be stored or watched. */
extern void view_refuse_following(const Algorithm *algorithm);

/* Becomes the view's owner, with the settings that it keeps, or else its graph's first rule's. */
extern OwnerScope view_owner_enter(const ViewDeclaration *view);

/* The oids of the relations that look like views of the graph. */
extern List *view_list(Oid graph);

/* Whether the graph has a stored view or a watch. */
extern bool graph_is_followed(Oid graph);

extern Oid column_type(const Column *column, const KeyType *key);

/* A descriptor of the algorithm's rows. */
extern TupleDesc view_row_type(const Algorithm *algorithm, const KeyType *key);

#endif
