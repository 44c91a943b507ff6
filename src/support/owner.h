/*
 * Running users' code as the owner of the object that holds it. An error needs no clean-up here:
 * the abort restores the user and the settings.
 */
#ifndef INCGRAPH_OWNER_H
#define INCGRAPH_OWNER_H

typedef struct OwnerScope
{
	Oid user;
	int security_context;
	int settings_level;
} OwnerScope;

/* Becomes the owner, in a restricted context with fixed settings. */
extern OwnerScope owner_enter(Oid owner);
extern void owner_leave(OwnerScope scope);

/* Fixes search_path alone, until the matching leave. */
extern int fixed_settings_enter(void);
extern void fixed_settings_leave(int level);

/* Sets one more setting until the enclosing scope is left. */
extern void fix_setting(const char *name, const char *value);

/* Makes output functions write text that reads the same under any settings. */
extern void fix_output_settings(void);

#endif
