#include "postgres.h"

#include "capture/statement_end.h"

StatementEndHook statement_end_hook;

/* A queued event keeps only its kind and the oids of the trigger and the table. */
void
statement_end_request(const TriggerData *data)
{
	Trigger trigger = *data->tg_trigger;
	TriggerDesc triggers = {
		.triggers = &trigger, .numtriggers = 1, .trig_truncate_after_statement = true};
	ResultRelInfo table = {
		.type = T_ResultRelInfo, .ri_RelationDesc = data->tg_relation, .ri_TrigDesc = &triggers};

	trigger.tgtype = TRIGGER_TYPE_AFTER | TRIGGER_TYPE_STATEMENT | TRIGGER_TYPE_TRUNCATE;
	ExecASTruncateTriggers(NULL, &table);
}
