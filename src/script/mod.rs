//! The Rhai sandbox: no files, network, modules or clock, and bounded in steps, depth and size.

mod bindings;
mod budget;
mod edit;

use std::{
    collections::HashMap,
    sync::{Arc, LazyLock, Mutex, PoisonError},
};

pub use bindings::{Row, User};
pub use edit::Request;
use rhai::{AST, Dynamic, Engine, EvalAltResult, ParseErrorType, Scope};

use crate::model::{
    schema::MAX_VALUE,
    text::{check_value, shorten},
};

/// The longest script, in bytes.
pub const MAX_LENGTH: usize = 64 * 1024;
const MAX_STEPS: u64 = 200_000;
/// More compiled scripts than this are not kept; the cache starts again.
const MAX_CACHED: usize = 4_096;

/// What a script can see.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub enum Sees {
    /// A merge contributor: its values must be the same for everybody.
    Nothing,
    Row,
    User,
}

impl Sees {
    fn variables(self) -> &'static [&'static str] {
        match self {
            Self::Nothing => &[],
            Self::Row => &["row"],
            Self::User => &["user", "enabled"],
        }
    }
}

pub enum Input<'a> {
    Nothing,
    Row(&'a Row),
    User(&'a User, bool),
}

#[derive(Debug, Clone, PartialEq, Eq)]
pub struct ScriptError {
    pub message: String,
    /// Counted from the script's first line.
    pub line: Option<usize>,
}

impl std::fmt::Display for ScriptError {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.write_str(&self.message)?;
        self.line
            .map_or(Ok(()), |line| write!(f, " (script line {line})"))
    }
}

impl From<String> for ScriptError {
    fn from(message: String) -> Self {
        Self {
            message,
            line: None,
        }
    }
}

static ENGINE: LazyLock<Engine> = LazyLock::new(|| {
    let mut engine = Engine::new();
    engine
        .set_strict_variables(true)
        .set_max_operations(MAX_STEPS)
        .set_max_call_levels(16)
        .set_max_expr_depths(64, 32)
        .set_max_string_size(MAX_VALUE)
        .set_max_array_size(10_000)
        .set_max_map_size(10_000)
        .set_max_variables(100)
        .set_max_functions(100)
        .disable_symbol("eval")
        .on_progress(budget::check)
        .on_print(edit::log)
        .on_debug(|text, _, _| edit::log(text));
    bindings::register(&mut engine);
    engine
});

type Compiled = HashMap<String, Arc<AST>>;
static COMPILED: LazyLock<Mutex<HashMap<Sees, Compiled>>> = LazyLock::new(Mutex::default);

fn compile(source: &str, sees: Sees) -> Result<Arc<AST>, ScriptError> {
    let cache = || COMPILED.lock().unwrap_or_else(PoisonError::into_inner);
    if let Some(ast) = cache().get(&sees).and_then(|compiled| compiled.get(source)) {
        return Ok(ast.clone());
    }
    check_value(source, MAX_LENGTH).map_err(|why| format!("the script cannot be used: {why}"))?;
    let mut scope = Scope::new();
    for name in sees.variables() {
        scope.push_dynamic(*name, Dynamic::UNIT);
    }
    let ast = Arc::new(ENGINE.compile_with_scope(&scope, source).map_err(|error| {
        let message = match (error.err_type(), sees) {
            (ParseErrorType::VariableUndefined(name), Sees::Nothing) if Sees::User.variables().contains(&&**name) => {
                format!("a merge script cannot use `{name}`: values that depend on the user could never be revoked")
            }
            (ParseErrorType::VariableUndefined(name), Sees::Row | Sees::User) => {
                format!("the script has no `{name}`; it sees {}", sees.variables().join(" and "))
            }
            (other, _) => format!("the script does not parse: {other}"),
        };
        ScriptError { message, line: error.position().line() }
    })?);
    let mut cache = cache();
    let compiled = cache.entry(sees).or_default();
    if compiled.len() >= MAX_CACHED {
        compiled.clear();
    }
    compiled.insert(source.to_owned(), ast.clone());
    Ok(ast)
}

/// Whether the script parses and names only what it may see.
pub fn check(source: &str, sees: Sees) -> Result<(), ScriptError> {
    compile(source, sees).map(drop)
}

fn evaluate(source: &str, input: &Input<'_>) -> Result<Dynamic, ScriptError> {
    let mut scope = Scope::new();
    let sees = match *input {
        Input::Nothing => Sees::Nothing,
        Input::Row(row) => {
            scope.push("row", row.clone());
            Sees::Row
        }
        Input::User(user, enabled) => {
            scope.push("user", user.clone()).push("enabled", enabled);
            Sees::User
        }
    };
    let ast = compile(source, sees)?;
    let run = std::panic::AssertUnwindSafe(|| ENGINE.eval_ast_with_scope(&mut scope, &ast));
    let result = std::panic::catch_unwind(run)
        .map_err(|_| "the script engine broke down on this script".to_owned())?;
    result.map_err(|mut error| {
        let line = error
            .unwrap_inner()
            .position()
            .line()
            .or(error.take_position().line());
        let message = match error.unwrap_inner() {
            EvalAltResult::ErrorRuntime(thrown, _) => thrown.to_string(),
            EvalAltResult::ErrorTooManyOperations(_) => {
                format!("the script was stopped after {MAX_STEPS} steps")
            }
            EvalAltResult::ErrorTerminated(why, _) => format!("the script was stopped after {why}"),
            other => other.to_string(),
        };
        ScriptError {
            message: shorten(&message.replace('\0', ""), 1_000),
            line,
        }
    })
}

/// Runs a mapping. `()` and empty text are no value, and a list gives one value for each element.
pub fn values(source: &str, input: &Input<'_>) -> Result<Vec<String>, ScriptError> {
    Ok(texts(evaluate(source, input)?)?)
}

/// Runs a bulk script for one user. Returns what it asks for and the lines it logged.
pub fn requests(
    source: &str,
    input: &Input<'_>,
) -> (Result<Vec<Request>, ScriptError>, Vec<String>) {
    let (result, logged) = edit::logging(|| evaluate(source, input));
    (
        result.and_then(|returned| Ok(edit::requests(returned)?)),
        logged,
    )
}

fn texts(result: Dynamic) -> Result<Vec<String>, String> {
    let elements = result
        .flatten()
        .try_cast_result::<rhai::Array>()
        .unwrap_or_else(|single| vec![single]);
    let mut values = Vec::new();
    for element in elements.into_iter().filter(|element| !element.is_unit()) {
        if !(element.is_string()
            || element.is_int()
            || element.is_bool()
            || element.is_char()
            || element.is_float())
        {
            let found = ENGINE.map_type_name(element.type_name());
            return Err(format!(
                "the script gave a value of type {found}; give text, a number, or a list of them"
            ));
        }
        let text = element.to_string();
        check_value(&text, MAX_VALUE)?;
        values.extend((!text.is_empty()).then_some(text));
    }
    Ok(values)
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::model::{
        account::Attributes,
        item::Item,
        object::{Kind, Object},
        schema::Schema,
    };

    fn run(source: &str, input: &Input<'_>) -> String {
        values(source, input)
            .map_or_else(|error| format!("error: {error}"), |values| values.join("|"))
    }

    #[test]
    fn mappings_read_rows_and_users() {
        let cells = [
            ("firstName", " Žofie "),
            ("last name", "O'Sample-Ærø"),
            ("note", ""),
        ];
        let row = Row::new(Attributes::from(
            cells.map(|(name, value)| (name.to_owned(), vec![value.to_owned()])),
        ));
        let row = Input::Row(&row);
        assert_eq!(
            run(
                r#"login(row.firstName.trim().sub_string(0, 1) + row["Last Name"])"#,
                &row
            ),
            "zosampleaero"
        );
        assert_eq!(
            run(r#"row.firstName.replace("Ž", "S").trim()"#, &row),
            "Sofie"
        );
        assert_eq!(run(r#"["a", (), row.note, 7]"#, &row), "a|7");
        assert!(
            run("row.frstName", &row)
                .contains(r#"no column "frstName"; did you mean "firstName"?"#)
        );

        let mut user = Object::new(Kind::User, "sample");
        let schema = Arc::new(Schema::default());
        user.set(&Item::Extension("floor".into()), &["3".into()], &schema)
            .unwrap();
        let user = User::new(Arc::new(user), schema);
        let user = Input::User(&user, false);
        assert_eq!(
            run(
                "`${user.name}/${user.email}/${user.extension.floor}/${enabled}`",
                &user
            ),
            "sample//3/false"
        );
        assert_eq!(
            run(
                r#"[user.extension.room ?? "none", "floor" in user.extension]"#,
                &user
            ),
            "none|true"
        );
        assert!(run("user.nmae", &user).contains(r#"did you mean "name"?"#));
    }

    #[test]
    fn the_sandbox_holds() {
        for (source, expected) in [
            ("loop {}", "stopped after"),
            (r#"let s = "x"; loop { s += s }"#, "too large"),
            (
                r#"let s = "x"; for i in 0..19 { s += s } let f = Fn("f"); loop { f = f.curry(s + "y") }"#,
                "the script was stopped after ",
            ),
            (
                r#"let s = "x"; for i in 0..19 { s += s } loop { s.to_upper().to_lower() }"#,
                "the script was stopped after ",
            ),
            (
                r#"let s = "x"; s.pad(3, ""); s.pad(4, "ab"); throw s"#,
                "xaba",
            ),
            ("fn f(n) { f(n + 1) } f(0)", "Stack overflow"),
            (r#"import "x" as x;"#, "does not parse"),
            (r#"eval("1")"#, "does not parse"),
            ("sleep(100)", "cannot sleep"),
            ("user.name", "could never be revoked"),
            ("1;\nthrow \"no\"", "no (script line 2)"),
            ("#{a: 1}", "type map"),
            (r#""a\x00""#, "NUL"),
        ] {
            let found = run(source, &Input::Nothing);
            assert!(
                found.starts_with("error: ") && found.contains(expected),
                "{source}: {found}"
            );
        }
    }
}
