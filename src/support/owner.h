/*
 * Running users' code as the owner of the object that holds it. An error needs no clean-up here:
 * the abort restores the user and the settings.
 */
#ifndef INCGRAPH_OWNER_H
#define INCGRAPH_OWNER_H

#include "nodes/pg_list.h"

typedef struct OwnerScope
{
	Oid user;
	int security_context;
	int settings_level;
} OwnerScope;

/*
 * Becomes the owner, in a restricted context, with fixed text formats and a search_path of the
 * server's own objects. Then it applies `settings`, a list of DefElem.
 */
extern OwnerScope owner_enter(Oid owner, List *settings);
extern void owner_leave(OwnerScope scope);

/* Those of the settings that owner_enter() would have to change at present. */
extern List *settings_to_change(List *settings);

/* Settings that are fixed between these two calls go back to what they were. */
extern int fixed_settings_enter(void);
extern void fixed_settings_leave(int level);
extern void fix_setting(const char *name, const char *value);

/*
 * Fixes the settings that change how values are written as text. Some of them apply even in
 * functions that the server calls immutable. It costs next to nothing if they have their defaults.
 */
extern void fix_text_formats(void);
extern bool text_formats_are_fixed(void);

#endif
