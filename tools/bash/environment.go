package bash

import (
	"fmt"
	"os"
	"regexp"
	"slices"
	"strings"

	"github.com/tooluse/tooluse/tools/bash/internal/bwrap"
)

var inherited = []string{"PATH", "HOME", "USER", "LANG", "TMPDIR"}

// unattended keeps programs from waiting for a person. Each editor accepts the
// text as it stands.
var unattended = []string{
	"EDITOR=true", "VISUAL=true", "HGEDITOR=true", "SVN_EDITOR=true", "GH_EDITOR=true", "JJ_EDITOR=true",
	"PAGER=cat", "GIT_PAGER=cat", "MANPAGER=cat", "AWS_PAGER=",
	"GIT_TERMINAL_PROMPT=0", "GCM_INTERACTIVE=never", "GH_PROMPT_DISABLED=1", "SSH_ASKPASS_REQUIRE=never",
	"DEBIAN_FRONTEND=noninteractive",
	// This is how "git -c" passes settings on. It outranks the files of
	// configuration, and unlike GIT_EDITOR yields to a command's own -c.
	"GIT_CONFIG_PARAMETERS='core.editor=true' 'sequence.editor=true' 'core.askpass='",
}

// The host's own values of these variables are dropped from Config.Env, which they
// enter with os.Environ.
var (
	personal   = regexp.MustCompile(`^\w*(EDITOR|VISUAL|PAGER)=`) // a program that waits for a person
	hostFolder = regexp.MustCompile(`^(HOME|TMPDIR)=`)            // a folder that a sandbox lacks
)

func (c Config) env() ([]string, error) {
	env := []string{"TERM=dumb"}
	for _, name := range inherited {
		if value, ok := os.LookupEnv(name); ok {
			env = append(env, name+"="+value)
		}
	}
	if c.Sandbox != nil {
		env = append(env, "HOME="+bwrap.Home, "TMPDIR=/tmp")
	}
	host := os.Environ()
	for i, entry := range c.Env {
		// The entry may be a secret, so the error does not quote it.
		if strings.Index(entry, "=") < 1 || strings.ContainsRune(entry, 0) {
			return nil, fmt.Errorf("bash: Config.Env[%d] is not of the form NAME=value", i)
		}
		misplaced := personal.MatchString(entry) || c.Sandbox != nil && hostFolder.MatchString(entry)
		if !misplaced || !slices.Contains(host, entry) {
			env = append(env, entry)
		}
	}
	return env, nil
}

var (
	locale     = regexp.MustCompile(`^(LANG|LC_ALL|LC_CTYPE)=.`)
	utf8Locale = regexp.MustCompile(`(?i)utf-?8`)
)

// wantsUTF8 is true unless Env asks for a locale with another encoding.
func (c Config) wantsUTF8() bool {
	return !slices.ContainsFunc(c.Env, func(entry string) bool {
		return locale.MatchString(entry) && !utf8Locale.MatchString(entry)
	})
}
