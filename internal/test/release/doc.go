// Package release is the release gate: it builds each released commit, and holds the
// working tree to what that build offers. Its tests need the git history, so they are
// behind the build tag "gate". docs/releases.md says what they check.
package release
