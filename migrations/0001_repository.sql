-- The repository. docs/architecture.md explains how the tables work together.
-- It needs no extension, so that any hosted PostgreSQL 15 or later serves.

-- Numbers contributor saves, declaration changes and claims.
CREATE SEQUENCE generations;

-- The normalising matching rule of queries: no accents, case, punctuation or repeated spaces.
CREATE FUNCTION normalised(text) RETURNS text LANGUAGE sql IMMUTABLE STRICT PARALLEL SAFE
RETURN btrim(regexp_replace(
    regexp_replace(lower(normalize($1, NFKD)), '[\u0300-\u036f!-/:-@\[-`{-~]', '', 'g'), '\s+', ' ', 'g'));

---- Definitions

CREATE TABLE settings (
    only_row boolean PRIMARY KEY DEFAULT true CHECK (only_row),
    doc      jsonb NOT NULL
);
INSERT INTO settings (doc) VALUES ('{"time_zone": "UTC"}');

CREATE TABLE extension_items (
    name    text PRIMARY KEY,
    doc     jsonb NOT NULL,
    -- Set while stored values still follow an older declaration.
    reindex bigint
);

CREATE TABLE resources (
    name         text PRIMARY KEY,
    doc          jsonb NOT NULL,
    maintenance  boolean NOT NULL DEFAULT false,
    availability text NOT NULL DEFAULT 'unknown',
    since        timestamptz,
    -- Whether the last file that was imported ended with a line end.
    terminated   boolean NOT NULL DEFAULT false,
    error        text
);

---- Objects: the common pool with the documents, and their searchable parts

CREATE TABLE objects (
    oid                   uuid PRIMARY KEY,
    kind                  text NOT NULL,
    name                  text NOT NULL,
    -- Folded by idtop, so that uniqueness does not depend on the database's locale.
    name_key              text COLLATE "C" NOT NULL,
    version               bigint NOT NULL,
    description           text,
    administrative_status text,
    -- The administrative status, or 'disabled' while a feed no longer lists the user.
    forced_status         text,
    valid_from            timestamptz,
    valid_to              timestamptz,
    doc                   jsonb NOT NULL,
    -- Checked at the end of the statement, so that two objects can swap names.
    CONSTRAINT objects_name_key UNIQUE (kind, name_key) DEFERRABLE
);
CREATE INDEX objects_name ON objects (kind, name, oid);
CREATE INDEX objects_roles ON objects (oid) WHERE kind IN ('role', 'org');
CREATE INDEX objects_valid_from ON objects (valid_from) WHERE valid_from IS NOT NULL;
CREATE INDEX objects_valid_to ON objects (valid_to) WHERE valid_to IS NOT NULL;

CREATE TABLE users (
    oid             uuid PRIMARY KEY REFERENCES objects ON DELETE CASCADE,
    given_name      text,
    family_name     text,
    employee_number text,
    email           text
);
CREATE INDEX users_family_name ON users (family_name);
CREATE INDEX users_employee_number ON users (employee_number);
CREATE INDEX users_email ON users (lower(email)) WHERE email IS NOT NULL;

-- Here and in role_links, target is a soft reference: it has no foreign key and may dangle.
CREATE TABLE assignments (
    owner                 uuid NOT NULL REFERENCES objects ON DELETE CASCADE,
    id                    bigint NOT NULL,
    target                uuid NOT NULL,
    target_kind           text NOT NULL,
    origin                text NOT NULL,
    administrative_status text,
    valid_from            timestamptz,
    valid_to              timestamptz,
    PRIMARY KEY (owner, id)
);
CREATE INDEX assignments_target ON assignments (target);
CREATE INDEX assignments_valid_from ON assignments (valid_from) WHERE valid_from IS NOT NULL;
CREATE INDEX assignments_valid_to ON assignments (valid_to) WHERE valid_to IS NOT NULL;

CREATE TABLE role_links (
    owner    uuid NOT NULL REFERENCES objects ON DELETE CASCADE,
    relation text NOT NULL CHECK (relation IN ('includes', 'parents')),
    target   uuid NOT NULL,
    PRIMARY KEY (owner, relation, target)
);
CREATE INDEX role_links_target ON role_links (target, relation);

-- Every value has its text; integers and times have their typed column too.
CREATE TABLE extension_values (
    owner      uuid NOT NULL REFERENCES objects ON DELETE CASCADE,
    item       text NOT NULL,
    text       text NOT NULL,
    number     bigint,
    time       timestamptz,
    -- The document does not hold this value: the row is its only copy.
    index_only boolean NOT NULL
);
CREATE INDEX extension_values_owner ON extension_values (owner, item);
CREATE INDEX extension_values_text ON extension_values (item, text);
CREATE INDEX extension_values_number ON extension_values (item, number) WHERE number IS NOT NULL;
CREATE INDEX extension_values_time ON extension_values (item, time) WHERE time IS NOT NULL;

CREATE TABLE grants (
    role     uuid NOT NULL REFERENCES objects ON DELETE CASCADE,
    resource text NOT NULL REFERENCES resources,
    PRIMARY KEY (role, resource)
);
CREATE INDEX grants_resource ON grants (resource);

---- Controlled values

-- A role's values for one attribute. It is a contributor while it is enabled and its strategy merges.
CREATE TABLE overrides (
    id          bigint GENERATED ALWAYS AS IDENTITY PRIMARY KEY,
    role        uuid NOT NULL REFERENCES objects ON DELETE CASCADE,
    resource    text NOT NULL REFERENCES resources,
    attribute   text NOT NULL,
    strategy    text NOT NULL,
    disabled    boolean NOT NULL,
    source      jsonb NOT NULL,
    contributes boolean GENERATED ALWAYS AS (NOT disabled AND strategy IN ('merge', 'authoritative_merge')) STORED,
    UNIQUE (role, resource, attribute)
);
CREATE INDEX overrides_strategy ON overrides (resource, attribute, strategy) WHERE NOT disabled;

-- A value is active while a link names it and historic otherwise. No flag can disagree with that.
CREATE TABLE controlled_values (
    id         bigint GENERATED ALWAYS AS IDENTITY PRIMARY KEY,
    resource   text NOT NULL REFERENCES resources ON DELETE CASCADE,
    attribute  text NOT NULL,
    normalised text NOT NULL,
    value      text NOT NULL,
    UNIQUE (resource, attribute, normalised)
);

CREATE TABLE value_links (
    override bigint NOT NULL REFERENCES overrides ON DELETE CASCADE,
    value    bigint NOT NULL REFERENCES controlled_values ON DELETE RESTRICT,
    PRIMARY KEY (override, value)
);
CREATE INDEX value_links_value ON value_links (value);

-- Values that were historic from the start to the end of a complete reconciliation. A new link removes the row.
CREATE TABLE reconciled_values (
    value bigint PRIMARY KEY REFERENCES controlled_values ON DELETE CASCADE,
    -- Null while the reconciliation that is named here is under way.
    at    timestamptz,
    run   bigint NOT NULL
);

-- Attributes whose contributors are all evaluated before the next provisioning.
CREATE TABLE evictions (
    resource  text NOT NULL REFERENCES resources ON DELETE CASCADE,
    attribute text NOT NULL,
    PRIMARY KEY (resource, attribute)
);

-- The row is the flag: while it exists, the links must be filled from the roles and nothing is sent.
CREATE TABLE initialisation (
    only_row     boolean PRIMARY KEY DEFAULT true CHECK (only_row),
    done_through uuid
);
INSERT INTO initialisation DEFAULT VALUES;

-- The names are copies, so that an exception can still be read after its contributor is gone.
CREATE TABLE dirty_states (
    id         bigint GENERATED ALWAYS AS IDENTITY PRIMARY KEY,
    override   bigint REFERENCES overrides ON DELETE SET NULL,
    role       text NOT NULL,
    resource   text NOT NULL,
    attribute  text NOT NULL,
    state      text NOT NULL CHECK (state IN ('blocked', 'exception')),
    generation bigint NOT NULL DEFAULT nextval('generations'),
    superseded boolean NOT NULL DEFAULT false,
    -- Of a blocked state: its drain must release the grants that the exception held.
    follows_exception boolean NOT NULL DEFAULT false,
    error      text,
    line       integer,
    script     text,
    raised_at  timestamptz NOT NULL
);
CREATE UNIQUE INDEX dirty_states_blocked ON dirty_states (override) WHERE state = 'blocked';
CREATE INDEX dirty_states_override ON dirty_states (override);

---- The recompute's queues. Rows are only added and removed, so a writer never waits for a worker.

CREATE TABLE recompute_requests (
    id      bigint GENERATED ALWAYS AS IDENTITY PRIMARY KEY,
    owner   uuid NOT NULL,
    urgency text NOT NULL,
    actor   text NOT NULL,
    cause   text NOT NULL,
    run     bigint
) WITH (autovacuum_vacuum_scale_factor = 0, autovacuum_vacuum_threshold = 5000);
CREATE INDEX recompute_requests_next ON recompute_requests (urgency DESC, id);
CREATE INDEX recompute_requests_owner ON recompute_requests (owner);

-- "Recompute whoever holds this role, or has to do with this resource."
CREATE TABLE holder_requests (
    id       bigint GENERATED ALWAYS AS IDENTITY PRIMARY KEY,
    role     uuid,
    resource text,
    actor    text NOT NULL,
    cause    text NOT NULL,
    run      bigint,
    CHECK ((role IS NULL) <> (resource IS NULL))
);

-- The next moment at which the calendar changes a user's access.
CREATE TABLE transitions (
    owner uuid PRIMARY KEY,
    at    timestamptz NOT NULL,
    what  text NOT NULL
);
CREATE INDEX transitions_at ON transitions (at);

-- Mappings that failed in a user's last recompute. Resource and attribute are empty if all of it did.
CREATE TABLE problems (
    owner     uuid NOT NULL,
    resource  text NOT NULL,
    attribute text NOT NULL,
    error     text NOT NULL,
    run       bigint,
    id        bigint GENERATED ALWAYS AS IDENTITY UNIQUE,
    PRIMARY KEY (owner, resource, attribute)
);

---- Shadows and operations

CREATE TABLE shadows (
    id            uuid PRIMARY KEY,
    resource      text NOT NULL REFERENCES resources ON DELETE CASCADE,
    owner         uuid,
    name          text NOT NULL,
    situation     text NOT NULL,
    fits          uuid[] NOT NULL,
    kept_apart    boolean NOT NULL,
    account       jsonb,
    uid           text COLLATE "C" GENERATED ALWAYS AS (account ->> 'uid') STORED,
    doubt         jsonb,
    dead          boolean NOT NULL,
    granted       boolean NOT NULL,
    given         jsonb NOT NULL,
    unassigned_at timestamptz,
    former_owner  jsonb,
    fingerprint   text,
    owner_version bigint,
    grace_until   timestamptz,
    grace_kind    text,
    changed_at    timestamptz NOT NULL,
    -- Database time. What was read from the target before it must not overwrite this row.
    stored_at     timestamptz NOT NULL DEFAULT clock_timestamp()
) WITH (fillfactor = 85);
CREATE INDEX shadows_owner ON shadows (owner);
CREATE UNIQUE INDEX shadows_one_for_each_owner ON shadows (resource, owner) WHERE NOT dead;
CREATE UNIQUE INDEX shadows_one_for_each_account ON shadows (resource, uid) WHERE uid IS NOT NULL;
CREATE INDEX shadows_name ON shadows (resource, name);
CREATE INDEX shadows_fitting ON shadows (resource) WHERE fits <> '{}';
CREATE INDEX shadows_dead ON shadows (resource, changed_at) WHERE dead;

CREATE TABLE operations (
    id              bigint GENERATED ALWAYS AS IDENTITY PRIMARY KEY,
    shadow          uuid NOT NULL REFERENCES shadows ON DELETE CASCADE,
    resource        text NOT NULL,
    owner           uuid,
    account         text NOT NULL,
    kind            text NOT NULL,
    delta           jsonb NOT NULL,
    status          text NOT NULL,
    open            boolean NOT NULL,
    attempts        integer NOT NULL,
    free_try        boolean NOT NULL,
    rechecks        integer NOT NULL,
    replan          jsonb,
    overtaken       boolean NOT NULL,
    uncapped        boolean NOT NULL DEFAULT false,
    node            uuid,
    token           bigint,
    error           text,
    -- The error with * for the account's name, so that failures with one cause are equal.
    reason          text GENERATED ALWAYS AS (CASE WHEN strpos(error, account) = 0 THEN error ELSE regexp_replace(
                        error, '(?<!\w)' || regexp_replace(account, '([!-/:-@[-`{-~])', '\\\1', 'g') || '(?!\w)', '*', 'g') END) STORED,
    urgency         text NOT NULL,
    actor           text NOT NULL,
    cause           text NOT NULL,
    run             bigint,
    created_at      timestamptz NOT NULL,
    last_attempt_at timestamptz,
    next_attempt_at timestamptz,
    completed_at    timestamptz
) WITH (autovacuum_vacuum_scale_factor = 0.02);
CREATE INDEX operations_shadow ON operations (shadow);
CREATE UNIQUE INDEX operations_one_open ON operations (shadow) WHERE open;
CREATE INDEX operations_open ON operations (id) WHERE open;
CREATE INDEX operations_next ON operations (resource, urgency DESC, id) WHERE status = 'queued';
CREATE INDEX operations_postponed ON operations (resource, next_attempt_at) WHERE status = 'postponed';
CREATE INDEX operations_executing ON operations (node) WHERE status = 'executing';
CREATE INDEX operations_closed ON operations (completed_at) WHERE NOT open;

-- How many deletes were let through when, on the resources that cap them.
CREATE TABLE counted_deletes (
    id       bigint GENERATED ALWAYS AS IDENTITY PRIMARY KEY,
    resource text NOT NULL REFERENCES resources ON DELETE CASCADE,
    at       timestamptz NOT NULL,
    count    bigint NOT NULL
);

CREATE TABLE dependencies (
    resource   text NOT NULL REFERENCES resources ON DELETE CASCADE,
    upstream   text NOT NULL REFERENCES resources,
    strictness text NOT NULL,
    PRIMARY KEY (resource, upstream)
);

-- The resource that a queued add or delete has to wait for, if any. Nothing is stored, so nothing can go stale.
-- An add comes after the upstream add, and a delete after the dependent delete. A modify never waits.
CREATE FUNCTION awaited(of_resource text, of_owner uuid, of_kind text) RETURNS text LANGUAGE sql STABLE STRICT
RETURN (
    SELECT min(other.name)
    FROM dependencies d
    JOIN resources other ON other.name = CASE WHEN of_kind = 'add' AND d.resource = of_resource THEN d.upstream
                                              WHEN of_kind = 'delete' AND d.upstream = of_resource THEN d.resource END,
    LATERAL (SELECT bool_or(s.account IS NOT NULL AND o.kind IS DISTINCT FROM 'delete') AS stays,
                    bool_or(s.account IS NOT NULL AND s.granted AND s.unassigned_at IS NULL) AS is_granted,
                    bool_or(o.kind = of_kind) AS is_pending,
                    bool_or(o.kind = of_kind AND o.status IN ('queued', 'executing')) AS is_under_way
             FROM shadows s LEFT JOIN operations o ON o.shadow = s.id AND o.open
             WHERE s.owner = of_owner AND s.resource || '' = other.name) theirs
    WHERE CASE WHEN d.strictness = 'lax' THEN is_under_way AND NOT other.maintenance
               WHEN d.strictness = 'relaxed' THEN is_pending
               WHEN of_kind = 'add' THEN stays IS NOT TRUE
               ELSE is_pending OR is_granted END);

---- Nodes, tasks and the audit

-- A node's claims on operations and runs last as long as its lease.
CREATE TABLE nodes (
    id          uuid PRIMARY KEY,
    name        text NOT NULL,
    kind        text NOT NULL,
    version     text NOT NULL,
    -- By resource: the secret or file that this node does not have.
    lacks       jsonb NOT NULL,
    started_at  timestamptz NOT NULL DEFAULT now(),
    lease_until timestamptz NOT NULL
);

CREATE TABLE tasks (
    name        text PRIMARY KEY,
    doc         jsonb NOT NULL,
    -- By an operator. Applying the task's file again does not undo that.
    suspended   boolean NOT NULL DEFAULT false,
    next_run_at timestamptz,
    -- The end of the window of the last validity scan that completed.
    mark        timestamptz
);
INSERT INTO tasks (name, doc, next_run_at)
SELECT name,
       jsonb_build_object('name', name, 'activity', jsonb_build_object('name', activity),
                          'schedule', CASE WHEN every IS NOT NULL THEN jsonb_build_object('every', every) END),
       CASE WHEN every IS NOT NULL THEN timestamptz 'epoch' END
FROM (VALUES ('validity scan', 'validity_scan', 'PT15M'), ('shadow refresh', 'shadow_refresh', 'PT5M'),
             ('drain', 'drain', 'PT5M'), ('clean-up', 'clean_up', 'P1D'), ('reindex', 'reindex', NULL))
     AS built_in (name, activity, every);

-- The values for which a task's validity constraint has fired.
CREATE TABLE fired_constraints (
    task  text NOT NULL REFERENCES tasks ON DELETE CASCADE,
    owner uuid NOT NULL REFERENCES objects ON DELETE CASCADE,
    value timestamptz NOT NULL,
    PRIMARY KEY (owner, task, value)
);

CREATE TABLE runs (
    id           bigint GENERATED ALWAYS AS IDENTITY PRIMARY KEY,
    task         text NOT NULL,
    activity     jsonb NOT NULL,
    -- The resource whose secret or file a node must have to work on it.
    needs        text GENERATED ALWAYS AS (CASE WHEN activity ->> 'name' = 'reconcile' THEN activity ->> 'resource' END) STORED,
    bucket_size  integer,
    -- It takes only the failed items of that run.
    retry_of     bigint,
    lane         text NOT NULL,
    actor        text NOT NULL,
    status       text NOT NULL,
    interrupted  boolean NOT NULL DEFAULT false,
    plan         jsonb,
    processed    bigint NOT NULL DEFAULT 0,
    total        bigint NOT NULL DEFAULT 0,
    failed       bigint NOT NULL DEFAULT 0,
    parts        jsonb NOT NULL DEFAULT '[]',
    tallies      jsonb NOT NULL DEFAULT '[]',
    summary      text,
    error        text,
    queued_at    timestamptz NOT NULL,
    started_at   timestamptz,
    finished_at  timestamptz,
    -- The rate is counted from this time and this many items: the start, or the last resumption.
    paced_from   timestamptz,
    paced_before bigint NOT NULL DEFAULT 0
);
CREATE UNIQUE INDEX runs_one_in_each_lane ON runs (lane) WHERE status IN ('running', 'suspended');
CREATE UNIQUE INDEX runs_one_queued ON runs (task) WHERE status = 'queued';
CREATE INDEX runs_task ON runs (task, id);
CREATE INDEX runs_held ON runs (lane) WHERE status = 'held';
CREATE INDEX runs_finished ON runs (finished_at);

-- What is left of the unfinished runs. A claim lasts as long as its node's lease.
CREATE TABLE buckets (
    id         bigint GENERATED ALWAYS AS IDENTITY PRIMARY KEY,
    run        bigint NOT NULL REFERENCES runs ON DELETE CASCADE,
    stage      integer NOT NULL,
    part       text,
    items      uuid[] NOT NULL,
    checkpoint jsonb,
    claims     integer NOT NULL DEFAULT 0,
    node       uuid,
    token      bigint
);
CREATE INDEX buckets_run ON buckets (run, stage);

-- The users that a bulk action is limited to: those whom the operator was shown.
CREATE TABLE run_limits (
    run   bigint PRIMARY KEY REFERENCES runs ON DELETE CASCADE,
    users uuid[] NOT NULL
);

-- What the brake stopped a run for. The victim is a user's OID, or an account's resource and name.
CREATE TABLE holds (
    id       bigint GENERATED ALWAYS AS IDENTITY PRIMARY KEY,
    run      bigint NOT NULL REFERENCES runs ON DELETE CASCADE,
    resource text,
    victim   text NOT NULL,
    object   text NOT NULL,
    harm     text NOT NULL,
    approved boolean NOT NULL DEFAULT false
);
CREATE INDEX holds_run ON holds (run, id);

CREATE TABLE run_failures (
    id    bigint GENERATED ALWAYS AS IDENTITY PRIMARY KEY,
    run   bigint NOT NULL REFERENCES runs ON DELETE CASCADE,
    item  text NOT NULL,
    oid   uuid,
    error text NOT NULL
);
CREATE INDEX run_failures_run ON run_failures (run, id);

CREATE TABLE audit (
    id     bigint GENERATED ALWAYS AS IDENTITY PRIMARY KEY,
    at     timestamptz NOT NULL,
    actor  text NOT NULL,
    action text NOT NULL,
    object text NOT NULL,
    detail text NOT NULL,
    cause  text NOT NULL,
    run    bigint
);
CREATE INDEX audit_object ON audit (object, id);
CREATE INDEX audit_logged ON audit (run, id) WHERE action IN ('log', 'mend');
