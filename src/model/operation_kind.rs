//! The three things that can be done to an account. Operations and shadows both name them.

keywords! {
    /// What an operation does to its account.
    pub enum OperationKind {
        Add,
        /// Changes attributes. With an empty delta it only reads the account, to settle a doubt.
        Modify,
        Delete,
    }
}
