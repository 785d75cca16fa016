<!-- Says that it waits, until the test sends it INFO. -->
<nop><action><exec command="echo waiting [call_id]"/></action></nop>
<recv request="INFO"/>
