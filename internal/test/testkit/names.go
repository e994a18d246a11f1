package testkit

// OddName is a folder's name with every character that a shell, a pattern, a format or a URL
// would take for its own. It is no name on Windows.
const OddName = "-Zoë's [a] {b,c} (d) *?\\ \"$e\" `f` #%s%20&;:|<>=~!\t\n."
