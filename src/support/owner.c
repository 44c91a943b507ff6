#include "postgres.h"

#include "miscadmin.h"
#include "utils/array.h"
#include "utils/builtins.h"
#include "utils/bytea.h"
#include "utils/float.h"
#include "utils/guc.h"

#include "support/owner.h"

/* A kept time zone may be unknown on another machine. Every session there then leaves it out. */
void
fix_setting(const char *name, const char *value)
{
	if (value != NULL && strcmp(GetConfigOption(name, false, false), value) != 0)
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
owner_enter(Oid owner, const KeptSettings *kept)
{
	OwnerScope scope;

	GetUserIdAndSecContext(&scope.user, &scope.security_context);
	SetUserIdAndSecContext(owner, scope.security_context | SECURITY_LOCAL_USERID_CHANGE |
									  SECURITY_RESTRICTED_OPERATION);
	scope.settings_level = fixed_settings_enter();
	fix_text_formats();
	fix_setting("search_path",
				kept->search_path != NULL ? kept->search_path : "pg_catalog, pg_temp");
	fix_setting("timezone", kept->time_zone);
	fix_setting("datestyle", kept->date_style);
	return scope;
}

void
owner_leave(OwnerScope scope)
{
	fixed_settings_leave(scope.settings_level);
	SetUserIdAndSecContext(scope.user, scope.security_context);
}
