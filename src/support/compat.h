/*
 * The differences between the PostgreSQL versions, 15 to 18.
 */
#ifndef INCGRAPH_COMPAT_H
#define INCGRAPH_COMPAT_H

#include "access/xlogreader.h"
#include "catalog/pg_class.h"
#include "catalog/pg_namespace.h"
#include "catalog/pg_proc.h"
#include "commands/explain.h"
#include "optimizer/pathnode.h"
#include "storage/lock.h"
#include "utils/acl.h"

#if PG_VERSION_NUM < 150001
#error "incgraph needs PostgreSQL 15.1 or later"
#endif
#if SIZEOF_VOID_P != 8
#error "incgraph needs a 64-bit machine"
#endif

#if PG_VERSION_NUM >= 160000
#include "varatt.h"
#define compat_owns_relation(relation, role) object_ownercheck(RelationRelationId, relation, role)
#define compat_function_aclcheck(function, role)                                                   \
	object_aclcheck(ProcedureRelationId, function, role, ACL_EXECUTE)
#define compat_schema_aclcheck(schema, role)                                                       \
	object_aclcheck(NamespaceRelationId, schema, role, ACL_USAGE)
#define compat_require_role(member, role) check_can_set_role(member, role)
#else
#define compat_require_role(member, role) check_is_member_of_role(member, role)
#define compat_schema_aclcheck(schema, role) pg_namespace_aclcheck(schema, role, ACL_USAGE)
#define compat_owns_relation(relation, role) pg_class_ownercheck(relation, role)
#define compat_function_aclcheck(function, role) pg_proc_aclcheck(function, role, ACL_EXECUTE)
#endif

#if PG_VERSION_NUM >= 170000
#define compat_lock_held(tag, mode) LockHeldByMe(tag, mode, false)
#define compat_array_length(root, array) estimate_array_length(root, array)
#else
#define compat_lock_held(tag, mode) LockHeldByMe(tag, mode)
#define compat_array_length(root, array) estimate_array_length(array)
#endif

#if PG_VERSION_NUM >= 180000
#include "commands/explain_format.h"
#include "commands/explain_state.h"
#define compat_pathkey_descends(pathkey) ((pathkey)->pk_cmptype == COMPARE_GT)
#else
#define compat_pathkey_descends(pathkey) ((pathkey)->pk_strategy == BTGreaterStrategyNumber)
#endif

/* The file of a WAL record's first block, or InvalidOid if that is in another database. */
static inline Oid
compat_file_of_record(XLogReaderState *record, Oid database)
{
#if PG_VERSION_NUM >= 160000
	RelFileLocator file = XLogRecGetBlock(record, 0)->rlocator;

	return file.dbOid == database ? file.relNumber : InvalidOid;
#else
	RelFileNode file = XLogRecGetBlock(record, 0)->rnode;

	return file.dbNode == database ? file.relNode : InvalidOid;
#endif
}

static inline ForeignPath *
compat_foreign_path(PlannerInfo *root, RelOptInfo *rel, double rows, Cost startup, Cost total,
					List *pathkeys, Relids outer, List *details)
{
#if PG_VERSION_NUM >= 180000
	return create_foreignscan_path(root, rel, NULL, rows, 0, startup, total, pathkeys, outer, NULL,
								   NIL, details);
#elif PG_VERSION_NUM >= 170000
	return create_foreignscan_path(root, rel, NULL, rows, startup, total, pathkeys, outer, NULL,
								   NIL, details);
#else
	return create_foreignscan_path(root, rel, NULL, rows, startup, total, pathkeys, outer, NULL,
								   details);
#endif
}

#endif
