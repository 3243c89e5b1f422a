//! What the tests of merging share. Most of them merge the directory's `businessCategory`.

use super::world::{World, test_cause, user};
use crate::{
    engine::values::drain,
    model::task::Drain,
    ops::{Collection, ValueSelection},
    repo::{Db, dirty},
};

/// The definition of a role with one override on the directory. Further keys may be appended.
pub fn overriding_role(name: &str, attribute: &str, keys: &str) -> String {
    format!("[[role]]\nname = \"{name}\"\ngrants.directory.{attribute} = {{ {keys} }}\n")
}

/// The definition of a role whose script gives these space-separated `businessCategory` values.
pub fn role_giving(name: &str, values: &str) -> String {
    let values: Vec<&str> = values.split_whitespace().collect();
    overriding_role(name, "businessCategory", &format!("script = '{values:?}'"))
}

/// Names one value of `businessCategory`, for a purge or a release.
pub fn select_value(value: &str) -> ValueSelection {
    ValueSelection {
        resource: "directory".into(),
        attribute: Some("businessCategory".into()),
        value: Some(value.into()),
    }
}

/// Drains every blocked dirty state in the caller's transaction, and returns how many it drained.
pub async fn drain_all(db: &mut Db, world: &World) -> usize {
    let blocked = dirty::blocked(db, &Drain::default(), None).await.unwrap();
    drain::drain(db, &blocked, &test_cause(), world.ops.now())
        .await
        .unwrap()
        .len()
}

impl World {
    /// A world where the user `u` holds the role `r`, which gives these values. `u` also holds
    /// `employee`, and so keeps the account whatever becomes of `r`.
    pub async fn with_role_giving(values: &str) -> Self {
        let world = Self::new().await;
        world
            .apply_all(&[role_giving("r", values), user("u", "{ role = 'employee' }")])
            .await;
        world.assign("u", "r").await;
        assert!(world.settle().await.is_clean());
        world
    }

    /// The controlled values of `businessCategory`, but for the example's own: `a historic, b
    /// active`.
    pub async fn value_states(&self) -> String {
        let query = "attribute = 'businessCategory' and value != 'field-sales'";
        self.show(Collection::Values, query, "value state").await
    }

    /// The values of `businessCategory` that this entry has in the directory.
    pub fn category(&self, uid: &str) -> String {
        self.ldap.get(uid, "businessCategory")
    }
}
