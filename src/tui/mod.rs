pub struct Setup {
    pub engine: bool,
    pub theme: Option<String>,
    pub demo: Option<()>,
}
pub fn require_terminal() -> crate::Result<()> {
    Ok(())
}
pub async fn run(
    _: &crate::ops::Ops,
    _: Setup,
    _: &tokio_util::sync::CancellationToken,
) -> crate::Result<()> {
    Ok(())
}
