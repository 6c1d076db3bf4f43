package chat

import (
	"net/url"
	"strings"
	"unicode"
	"unicode/utf8"
)

const (
	idPrefix   = "chat/"
	maxIDBytes = 200
)

// ConversationID returns the id of a user's chat in the store, as [tooluse.Load] needs it.
func ConversationID(user, chatID string) string {
	return idPrefix + url.PathEscape(user) + "/" + chatID
}

// Owner is the reverse of [ConversationID]. A tool or a webhook passes it
// [tooluse.Call.ConversationID] to learn which user a call is for. ok is false if the id is not
// that of a chat.
func Owner(conversationID string) (user, chatID string, ok bool) {
	escaped, chatID, _ := strings.Cut(strings.TrimPrefix(conversationID, idPrefix), "/")
	user, err := url.PathUnescape(escaped)
	if err != nil || user == "" || !validID(chatID) || ConversationID(user, chatID) != conversationID {
		return "", "", false
	}
	return user, chatID, true
}

// validID reports whether a page may give that id to a chat or a message.
func validID(id string) bool {
	return id != "" && id != "." && id != ".." && len(id) <= maxIDBytes && utf8.ValidString(id) &&
		!strings.ContainsFunc(id, unicode.IsControl)
}
