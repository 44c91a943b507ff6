#include "postgres.h"

#include "commands/defrem.h"
#include "miscadmin.h"
#include "utils/array.h"
#include "utils/builtins.h"
#include "utils/bytea.h"
#include "utils/float.h"
#include "utils/guc.h"

#include "support/owner.h"

/*
 * A kept time zone or locale may be unknown on another machine. Every session there then leaves it
 * out.
 */
void
fix_setting(const char *name, const char *value)
{
	if (strcmp(GetConfigOption(name, false, false), value) != 0)
		set_config_option(name, value, PGC_USERSET, PGC_S_SESSION, GUC_ACTION_SAVE, true, DEBUG1,
						  false);
}

bool
text_formats_are_fixed(void)
{
	return DateStyle == USE_ISO_DATES && IntervalStyle == INTSTYLE_POSTGRES &&
		   extra_float_digits > 0 && bytea_output == BYTEA_OUTPUT_HEX && Array_nulls &&
		   !quote_all_identifiers;
}

void
fix_text_formats(void)
{
	if (text_formats_are_fixed())
		return;
	fix_setting("datestyle", "ISO");
	fix_setting("intervalstyle", "postgres");
	fix_setting("extra_float_digits", "1");
	fix_setting("bytea_output", "hex");
	fix_setting("array_nulls", "on");
	fix_setting("quote_all_identifiers", "off");
}

int
fixed_settings_enter(void)
{
	return NewGUCNestLevel();
}

void
fixed_settings_leave(int level)
{
	AtEOXact_GUC(false, level);
}

OwnerScope
owner_enter(Oid owner, List *settings)
{
	const char *path = "pg_catalog, pg_temp";
	OwnerScope scope;
	ListCell *cell;

	GetUserIdAndSecContext(&scope.user, &scope.security_context);
	SetUserIdAndSecContext(owner, scope.security_context | SECURITY_LOCAL_USERID_CHANGE |
									  SECURITY_RESTRICTED_OPERATION);
	scope.settings_level = fixed_settings_enter();
	fix_text_formats();
	foreach (cell, settings)
	{
		if (strcmp(lfirst_node(DefElem, cell)->defname, "search_path") == 0)
			path = defGetString(lfirst(cell));
		else
			fix_setting(lfirst_node(DefElem, cell)->defname, defGetString(lfirst(cell)));
	}
	fix_setting("search_path", path);
	return scope;
}

void
owner_leave(OwnerScope scope)
{
	fixed_settings_leave(scope.settings_level);
	SetUserIdAndSecContext(scope.user, scope.security_context);
}

List *
settings_to_change(List *settings)
{
	List *needed = NIL;
	ListCell *cell;

	foreach (cell, settings)
	{
		DefElem *setting = lfirst(cell);

		if (!text_formats_are_fixed() || strcmp(setting->defname, "search_path") == 0 ||
			strcmp(GetConfigOption(setting->defname, false, false), defGetString(setting)) != 0)
			needed = lappend(needed, setting);
	}
	return needed;
}
