pub async fn run(_: u32, _: Option<String>, _: &tokio_util::sync::CancellationToken) -> crate::Result<()> {
    Ok(())
}
