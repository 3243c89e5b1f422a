//! Identifiers, each a type of its own.

use std::{fmt, str::FromStr};

use serde::{Deserialize, Serialize};
use uuid::Uuid;

macro_rules! id {
    ($(#[$meta:meta])* $name:ident($inner:ty)) => {
        $(#[$meta])*
        #[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize, sqlx::Type)]
        #[serde(transparent)]
        #[sqlx(transparent)]
        pub struct $name(pub $inner);

        impl fmt::Display for $name {
            fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
                self.0.fmt(f)
            }
        }

        impl FromStr for $name {
            type Err = <$inner as FromStr>::Err;

            fn from_str(text: &str) -> Result<Self, Self::Err> {
                text.parse().map(Self)
            }
        }
    };
}

id! {
    /// Identifies a user, role or org for good, whatever its name becomes.
    Oid(Uuid)
}
id! {
    /// Identifies an assignment inside its user. A user never hands out the same one twice.
    ContainerId(i64)
}
id! {
    /// Counts an object's stored changes, from 1.
    Version(i64)
}
id!(ShadowId(Uuid));
id!(NodeId(Uuid));
id!(OperationId(i64));
id!(RunId(i64));
id!(BucketId(i64));
id!(OverrideId(i64));
id!(DirtyId(i64));
id!(ValueId(i64));
id!(AuditId(i64));
id!(FailureId(i64));
id!(HoldId(i64));
id! {
    /// Orders the saves of contributors and declarations, so that work on an older save is told apart.
    Generation(i64)
}
id! {
    /// Names one claim. A node whose token is no longer the stored one can commit nothing.
    FencingToken(i64)
}

impl Oid {
    /// Time-ordered, so that a batch of new objects lands on few index pages.
    pub(crate) fn generate() -> Self {
        Self(Uuid::now_v7())
    }
}

impl ShadowId {
    pub fn generate() -> Self {
        Self(Uuid::now_v7())
    }
}

impl Version {
    pub(crate) fn next(self) -> Self {
        Self(self.0 + 1)
    }
}
