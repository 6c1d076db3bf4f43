package mcptools

import (
	"os"
	"path/filepath"
	"slices"
	"strings"
)

// A project is the settings for one directory, under "projects" in a file such
// as ~/.claude.json.
type project struct {
	node
	entries  []node
	disabled []string
}

// projectsIn passes over a "projects" that has another shape, as it is some other program's.
func projectsIn(root node) ([]project, error) {
	var projects []project
	dirs, _ := root.member("projects").members()
	for _, dir := range dirs {
		if _, err := dir.members(); err != nil {
			continue
		}
		entries, _, err := entriesUnder(dir)
		if err == nil {
			err = distinct(entries)
		}
		if err != nil {
			return nil, err
		}
		p := project{node: dir, entries: entries}
		names, _ := dir.member("disabledmcpservers").elements()
		for _, name := range names {
			text, _ := name.scalar()
			p.disabled = append(p.disabled, text)
		}
		projects = append(projects, p)
	}
	return projects, nil
}

// withProject adds the entries of the working directory's project, which replace
// those of the same name. If the directory is in no project, the error tells of
// the entries that were left out, and the others are still returned.
func withProject(entries []node, projects []project) ([]node, error) {
	if p, ok := nearest(projects); ok {
		entries = slices.DeleteFunc(entries, func(general node) bool {
			return slices.ContainsFunc(p.entries, func(own node) bool { return own.key == general.key })
		})
		return slices.DeleteFunc(append(entries, p.entries...), func(n node) bool { return slices.Contains(p.disabled, n.key) }), nil
	}
	projects = slices.DeleteFunc(projects, func(p project) bool { return len(p.entries) == 0 })
	if len(projects) == 0 {
		return entries, nil
	}
	var dirs []string
	for _, p := range projects {
		dirs = append(dirs, p.key)
	}
	return entries, projects[0].errorf(`the servers under "projects" are left out, as the working directory is in none of %s`, strings.Join(dirs, ", "))
}

// nearest returns the innermost project that holds the working directory.
func nearest(projects []project) (project, bool) {
	dir, _ := os.Getwd()
	for {
		here, err := os.Stat(dir)
		for _, p := range projects {
			if there, _ := os.Stat(p.key); err == nil && there != nil && filepath.IsAbs(p.key) && os.SameFile(here, there) {
				return p, true
			}
		}
		if filepath.Dir(dir) == dir {
			return project{}, false
		}
		dir = filepath.Dir(dir)
	}
}
