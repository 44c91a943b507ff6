#include "postgres.h"

#include "miscadmin.h"
#include "utils/guc.h"

#include "support/owner.h"

void
fix_setting(const char *name, const char *value)
{
	set_config_option(name, value, PGC_USERSET, PGC_S_SESSION, GUC_ACTION_SAVE, true, 0, false);
}

void
fix_output_settings(void)
{
	fix_setting("datestyle", "ISO");
	fix_setting("intervalstyle", "postgres");
	fix_setting("extra_float_digits", "3");
}

int
fixed_settings_enter(void)
{
	int level = NewGUCNestLevel();

	fix_setting("search_path", "pg_catalog, pg_temp");
	return level;
}

void
fixed_settings_leave(int level)
{
	AtEOXact_GUC(false, level);
}

OwnerScope
owner_enter(Oid owner)
{
	OwnerScope scope;

	GetUserIdAndSecContext(&scope.user, &scope.security_context);
	SetUserIdAndSecContext(owner, scope.security_context | SECURITY_LOCAL_USERID_CHANGE |
									  SECURITY_RESTRICTED_OPERATION);
	scope.settings_level = fixed_settings_enter();
	return scope;
}

void
owner_leave(OwnerScope scope)
{
	fixed_settings_leave(scope.settings_level);
	SetUserIdAndSecContext(scope.user, scope.security_context);
}
