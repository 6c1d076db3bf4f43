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

// ConversationID returns the id under which the store has a user's chat.
func ConversationID(user, chatID string) string {
	return idPrefix + url.PathEscape(user) + "/" + chatID
}

// Owner is the reverse of [ConversationID]. With [tooluse.Call.ConversationID], it tells a tool
// whom it serves. ok is false if the conversation is not a chat.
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
