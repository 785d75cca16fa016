<!-- Gets BYE. -->
<recv request="BYE"/>
<send><![CDATA[
  SIP/2.0 200 OK
  [last_Via:]
  [last_From:]
  [last_To:]
  [last_Call-ID:]
  [last_CSeq:]
  Content-Length: [len]

]]></send>
