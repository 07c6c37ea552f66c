//! Where a received file goes. Its name is the sender's, so it is trusted with nothing.

use std::path::{Path, PathBuf};

/// Leaves room for a number within the 255 bytes that file systems allow.
const MAX_NAME_BYTES: usize = 200;
const MAX_NAMESAKES: u32 = 10_000;

/// A path directly inside `folder` that nothing has and nothing `is_claimed` for.
pub(super) fn free_path(
    folder: &Path,
    name: &str,
    is_claimed: impl Fn(&Path) -> bool,
) -> Option<PathBuf> {
    let name = harmless(name);
    let (stem, extension) = name.split_at(name.find('.').unwrap_or(name.len()));
    let numbered = (2..=MAX_NAMESAKES).map(|number| format!("{stem}-{number}{extension}"));
    let mut paths = [name.clone()].into_iter().chain(numbered).map(|name| folder.join(name));
    paths.find(|path| path.symlink_metadata().is_err() && !is_claimed(path))
}

/// No folder, nothing that a shell reads, and neither a hidden file nor an option.
fn harmless(name: &str) -> String {
    let last = name.rsplit(['/', '\\']).next().unwrap_or_default().trim_start_matches(['.', '-']);
    let plain = |c: char| if c.is_alphanumeric() || ".-".contains(c) { c } else { '_' };
    let mut name: String = last.chars().map(plain).collect();
    name.truncate(name.floor_char_boundary(MAX_NAME_BYTES));
    if name.is_empty() { "file".into() } else { name }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_name_cannot_leave_the_folder_hide_or_mislead() {
        for (offered, given) in [
            ("Übersicht-2.tar.gz", "Übersicht-2.tar.gz"),
            ("../../up/plan.pdf", "plan.pdf"),
            ("C:\\plans\\.-hidden", "hidden"),
            ("a b;$c\0\n\u{202e}.txt", "a_b__c___.txt"),
            ("..", "file"),
            ("folder/", "file"),
        ] {
            assert_eq!(harmless(offered), given);
        }
        assert_eq!(harmless(&"語".repeat(100)), "語".repeat(66));
    }

    #[test]
    fn a_file_a_dangling_link_and_a_running_transfer_all_keep_their_names() {
        let folder = tempfile::tempdir().unwrap();
        let path = |name: &str| folder.path().join(name);
        std::fs::write(path("plan.tar.gz"), "").unwrap();
        std::os::unix::fs::symlink("nothing", path("plan-2.tar.gz")).unwrap();
        let free = free_path(folder.path(), "plan.tar.gz", |other| other == path("plan-3.tar.gz"));
        assert_eq!(free, Some(path("plan-4.tar.gz")));
        assert_eq!(free_path(folder.path(), "plan", |_| true), None);
    }
}
